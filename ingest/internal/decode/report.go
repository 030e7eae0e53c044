package decode

// reportIn names the protocol of a UDP payload, of the given size, that reports
// on traffic. Collectors listen on any port, so it goes by the header.
func reportIn(payload []byte, size int) string {
	const netflow5Header, netflow5Record, firstDataSet = 24, 48, 256
	if len(payload) < 8 {
		return ""
	}
	version, second := be.Uint16(payload), int(be.Uint16(payload[2:]))
	switch addressType := be.Uint32(payload[4:]); {
	case version == 0 && (second == 4 || second == 5) && (addressType == 1 || addressType == 2):
		return "sFlow"
	case version == 5 && size == netflow5Header+second*netflow5Record:
		return "NetFlow"
	case version == 9 && len(payload) >= 24 && second > 0 && second < size/4:
		set, setBytes := be.Uint16(payload[20:]), int(be.Uint16(payload[22:]))
		if (set <= 1 || set >= firstDataSet) && setBytes >= 4 && setBytes <= size-20 {
			return "NetFlow"
		}
	case version == 10 && second == size:
		return "IPFIX"
	}
	return ""
}
