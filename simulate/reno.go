package simulate

// reno adds a segment in each round trip, and halves the window at a loss (RFC 5681).
type reno struct{}

func (reno) onSend(*connection, *segment, int64) float64 { return 0 }

func (reno) onAck(c *connection, news *ackNews) {
	if c.mayGrow(news) {
		acked := c.slowStart(news.acked)
		c.grow(float64(acked) / float64(c.cwnd))
	}
}

func (reno) onLoss(c *connection) { c.ssthresh = max(c.cwnd/2, 2) }

func (reno) onTimeout(*connection) {}
