package tcpmodel

import (
	"fmt"

	"github.com/bufferfit/bufferfit/internal/decay"
	"github.com/bufferfit/bufferfit/model"
)

// LossEventFromCleanShare returns the loss event probability p at which the
// given share f of the flows would finish without a loss. It is the paper's
// equation 4 for a mixture: the root of f = Σ α q (1-p) / (q + p - qp).
func LossEventFromCleanShare(sizes model.Mixture, share float64) (float64, error) {
	if err := sizes.Validate(); err != nil {
		return 0, fmt.Errorf("flow sizes: %w", err)
	}
	if !(share >= 0 && share <= 1) {
		return 0, fmt.Errorf("the share of flows without loss is %g; give a share from 0 to 1", share)
	}
	if share == 1 {
		return 0, nil
	}
	return decay.Bisect(1, 0, 0, func(p float64) bool {
		lossy := 0.0
		for _, law := range sizes {
			lossy += law.Weight * p / (p + (1-p)/law.MeanPackets)
		}
		return lossy >= 1-share
	}), nil
}
