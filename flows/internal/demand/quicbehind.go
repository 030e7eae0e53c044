package demand

// prevails says whether so much of the queue is QUIC, which shows neither timestamps nor losses, that TCP cannot speak for it.
func (r *quicReader) prevails() bool {
	const leastShare = 0.2
	packets := 0
	for _, e := range r.senders {
		if e.timer != nil {
			packets += e.packets
		}
	}
	return float64(packets) >= leastShare*float64(len(r.TimesNS))
}

// takeAsDepartures keeps the packets as they left a port. Each byte of data left it once, whatever it dropped, so they are the demand.
func (r *reading) takeAsDepartures(setting Setting, rateBPS float64) {
	r.Today, r.Dropped, r.sojourns = setting.Today, 0, nil
	r.Today.RateBPS = rateBPS
	r.Behind, r.Shown, r.Departures = true, true, true
	r.LineBPS, r.LineSlackNS = setting.AccessBPS, 0
	for _, f := range r.flows {
		f.lossesElsewhere = 0 // TCP's holes are the port's drops
	}
}
