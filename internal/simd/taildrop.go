package simd

// Work is counted in bits times 1e9, and time in nanoseconds times the link's bits a second, as in package port.
const (
	WorkPerByte = 8e9
	// TieSlack lets a departure go first when rounding alone puts it later.
	TieSlack = 1 + 1.0/(1<<46)
)

// Buckets is how many byte buffers cost no more than one.
const Buckets = 4

// DropBytes offers packets to empty buffers of up to Buckets sizes. It counts those that each drops, and its busy periods with a drop.
func DropBytes(timesNS []int64, lengths []uint32, rateBPS float64, sizes ...float64) (dropped, episodes [Buckets]int) {
	lengths = lengths[:len(timesNS)]
	var rooms [Buckets]float64
	for k, size := range sizes {
		rooms[k] = size * WorkPerByte
	}
	if useAVX2 && len(timesNS) > 0 {
		dropBytesAVX2(&timesNS[0], &lengths[0], len(timesNS), rateBPS, WorkPerByte, TieSlack, &rooms, &dropped, &episodes)
		return dropped, episodes
	}
	for k, room := range rooms[:len(sizes)] {
		last, newEpisode := 0.0, 1
		for i, t := range timesNS {
			now := float64(t-timesNS[0]) * rateBPS
			if now > last {
				newEpisode = 1
			}
			done := max(last, now) + float64(lengths[i])*WorkPerByte
			if done > (now+room)*TieSlack {
				dropped[k], episodes[k], newEpisode = dropped[k]+1, episodes[k]+newEpisode, 0
				continue
			}
			last = done
		}
	}
	return dropped, episodes
}

// DropPackets is DropBytes for a buffer of one place or more. It needs a ring of zeros, whose length is a power of two above the places.
func DropPackets(timesNS []int64, lengths []uint32, rateBPS float64, places int, ring []float64) (dropped, episodes int) {
	lengths, mask := lengths[:len(timesNS)], len(ring)-1
	if useAVX2 && len(timesNS) > 0 {
		return dropPacketsAVX2(&timesNS[0], &lengths[0], len(timesNS), rateBPS, WorkPerByte, TieSlack, &ring[0], mask, places)
	}
	last, newEpisode := 0.0, 1
	for i, t := range timesNS {
		now, admitted := float64(t-timesNS[0])*rateBPS, i-dropped
		if now > last {
			newEpisode = 1
		}
		// There is room if the packet admitted so many places earlier has left.
		if ring[(admitted-places)&mask] > now*TieSlack {
			dropped, episodes, newEpisode = dropped+1, episodes+newEpisode, 0
			continue
		}
		last = max(last, now) + float64(lengths[i])*WorkPerByte
		ring[admitted&mask] = last
	}
	return dropped, episodes
}

// BusyPeriod offers packets to an empty buffer without limit, until one that is not among the first so many finds it empty again.
// It returns how many it took, and the most packets and work that it held. It gives up once it holds as many packets
// as the ring is long, which must be a power of two above 1.
func BusyPeriod(timesNS []int64, lengths []uint32, rateBPS float64, fewest int, ring []float64) (taken, peak int, peakWork float64) {
	lengths, mask := lengths[:len(timesNS)], len(ring)-1
	ring[mask] = 0 // nothing is before the first packet
	if useAVX2 {
		return busyPeriodAVX2(&timesNS[0], &lengths[0], len(timesNS), rateBPS, WorkPerByte, TieSlack, &ring[0], mask, fewest)
	}
	last := 0.0
	for peak = 1; taken < len(timesNS) && peak <= mask; taken++ {
		now := float64(timesNS[taken]-timesNS[0]) * rateBPS
		if taken >= fewest && now >= last {
			break
		}
		last = max(last, now) + float64(lengths[taken])*WorkPerByte
		if last-now > peakWork { // seldom, which makes this quicker than max
			peakWork = last - now
		}
		// The peak grows when the packet that many places back is still there.
		if ring[(taken-peak)&mask] > now*TieSlack {
			peak++
		}
		ring[taken&mask] = last
	}
	return taken, peak, peakWork
}
