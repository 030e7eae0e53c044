//go:build !purego

#include "textflag.h"

// No branch depends on a packet, since a processor cannot foresee a drop.
// SI, DI: the ends of the times and lengths; CX: minus the packets to come; R8: the first time.
// Y10, Y11, Y12: the rate, the work of a byte and the slack.
// Each lane is a buffer. Y2: its last departure; Y5: a mask for a new episode; Y6, Y7: its drops and episodes.

#define START \
	MOVQ         timesNS+0(FP), SI;   \
	MOVQ         lengths+8(FP), DI;   \
	MOVQ         packets+16(FP), CX;  \
	VBROADCASTSD rate+24(FP), Y10;    \
	VBROADCASTSD perByte+32(FP), Y11; \
	VBROADCASTSD slack+40(FP), Y12;   \
	MOVQ         (SI), R8;            \
	LEAQ         (SI)(CX*8), SI;      \
	LEAQ         (DI)(CX*4), DI;      \
	NEGQ         CX;                  \
	VXORPD       Y2, Y2, Y2;          \
	VPCMPEQQ     Y5, Y5, Y5;          \
	VXORPD       Y6, Y6, Y6;          \
	VXORPD       Y7, Y7, Y7

// Sets X0 to the packet's arrival, and X1 to its work.
#define READ \
	MOVQ       (SI)(CX*8), AX; \
	SUBQ       R8, AX;         \
	MOVL       (DI)(CX*4), BX; \
	VCVTSI2SDQ AX, X10, X0;    \
	VCVTSI2SDQ BX, X10, X1;    \
	VMULSD     X10, X0, X0;    \
	VMULSD     X11, X1, X1

// Sets Y3 to its departure if it is admitted.
#define ARRIVE \
	VCMPPD $1, Y0, Y2, Y3; \
	VORPD  Y3, Y5, Y5;     \
	VMAXPD Y0, Y2, Y3;     \
	VADDPD Y1, Y3, Y3

// Drops it where Y4 is a mask of ones, and otherwise admits it.
#define DECIDE \
	VBLENDVPD Y4, Y2, Y3, Y2; \
	VPSUBQ    Y4, Y6, Y6;     \
	VANDPD    Y4, Y5, Y3;     \
	VPSUBQ    Y3, Y7, Y7;     \
	VANDNPD   Y5, Y4, Y5

// func dropBytesAVX2(timesNS *int64, lengths *uint32, packets int, rate, perByte, slack float64, rooms *[Buckets]float64, dropped, episodes *[Buckets]int)
TEXT ·dropBytesAVX2(SB), NOSPLIT, $0-72
	START
	MOVQ rooms+48(FP), DX

packet:
	READ
	VBROADCASTSD X0, Y0
	VBROADCASTSD X1, Y1
	ARRIVE
	VADDPD       (DX), Y0, Y4
	VMULPD       Y12, Y4, Y4
	VCMPPD       $1, Y3, Y4, Y4
	DECIDE
	INCQ         CX
	JNZ          packet
	MOVQ         dropped+56(FP), AX
	MOVQ         episodes+64(FP), BX
	VMOVDQU      Y6, (AX)
	VMOVDQU      Y7, (BX)
	VZEROUPPER
	RET

// Only the first lane counts here.
// R9: the ring; R10: its mask; R11: the places; DX: the slot of the packet that was admitted so many places earlier.

// func dropPacketsAVX2(timesNS *int64, lengths *uint32, packets int, rate, perByte, slack float64, ring *float64, mask, places int) (dropped, episodes int)
TEXT ·dropPacketsAVX2(SB), NOSPLIT, $0-88
	START
	MOVQ ring+48(FP), R9
	MOVQ mask+56(FP), R10
	MOVQ places+64(FP), R11
	XORQ DX, DX

packet:
	READ
	ARRIVE
	VMULSD X12, X0, X4
	VMOVQ  X4, BX
	VCMPSD $1, (R9)(DX*8), X4, X4
	LEAQ   (DX)(R11*1), AX
	ANDQ   R10, AX
	CMPQ   BX, (R9)(DX*8) // positive numbers are in the order of their bits
	SBBQ   $-1, DX
	ANDQ   R10, DX
	VMOVSD X3, (R9)(AX*8) // after a drop, the next packet writes over it
	DECIDE
	INCQ   CX
	JNZ    packet
	VZEROUPPER
	MOVQ   X6, dropped+72(FP)
	MOVQ   X7, episodes+80(FP)
	RET

// R9: the ring; R10: its mask; R11: the fewest to take; R12: those taken; DX: the peak; X6: the peak work.

// func busyPeriodAVX2(timesNS *int64, lengths *uint32, packets int, rate, perByte, slack float64, ring *float64, mask, fewest int) (taken, peak int, most float64)
TEXT ·busyPeriodAVX2(SB), NOSPLIT, $0-96
	START
	MOVQ ring+48(FP), R9
	MOVQ mask+56(FP), R10
	MOVQ fewest+64(FP), R11
	XORQ R12, R12
	MOVQ $1, DX

packet:
	READ
	CMPQ     R12, R11
	JLT      take
	VUCOMISD X2, X0
	JCC      done

take:
	VMAXSD X0, X2, X2
	VADDSD X1, X2, X2
	VSUBSD X0, X2, X3
	VMAXSD X3, X6, X6
	VMULSD X12, X0, X4
	VMOVQ  X4, BX
	MOVQ   R12, AX
	SUBQ   DX, AX
	ANDQ   R10, AX
	CMPQ   BX, (R9)(AX*8)
	ADCQ   $0, DX
	MOVQ   R12, AX
	ANDQ   R10, AX
	VMOVSD X2, (R9)(AX*8)
	INCQ   R12
	CMPQ   DX, R10
	JGT    done
	INCQ   CX
	JNZ    packet

done:
	VZEROUPPER
	MOVQ  R12, taken+72(FP)
	MOVQ  DX, peak+80(FP)
	MOVSD X6, most+88(FP)
	RET
