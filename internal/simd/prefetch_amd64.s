//go:build !purego

#include "textflag.h"

// func Prefetch(a *int64, b, c *uint32)
TEXT ·Prefetch(SB), NOSPLIT, $0-24
	MOVQ       a+0(FP), AX
	MOVQ       b+8(FP), BX
	MOVQ       c+16(FP), CX
	PREFETCHT0 (AX)
	PREFETCHT0 (BX)
	PREFETCHT0 (CX)
	RET
