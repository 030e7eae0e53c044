//go:build !purego

#include "textflag.h"

// Y0 to Y7 hold a vector for each lane. The matrices are twisted, as four.go says.
// SI: the round's symbols; DI: its forward vectors; R8: the matrices; R9: the scales; DX: the rounds to come, or done.

DATA ones<>+0(SB)/8, $1.0
GLOBL ones<>(SB), RODATA|NOPTR, $8

#define EACH_LANE(step) \
	step(0, Y0); step(1, Y1); step(2, Y2); step(3, Y3); \
	step(4, Y4); step(5, Y5); step(6, Y6); step(7, Y7)

// Sets AX to the offset of a lane's matrix, and Y8, Y9 and Y10 to v with its places twisted by 1, 2 and 3.
#define TWIST(lane, v) \
	MOVWQZX    (2*lane)(SI), AX; \
	SHLQ       $7, AX;           \
	VPERMILPD  $5, v, Y8;        \
	VPERM2F128 $1, v, v, Y9;     \
	VPERMILPD  $5, Y9, Y10

#define PRODUCT(v) \
	VMULPD      (R8)(AX*1), v, v;    \
	VFMADD231PD 32(R8)(AX*1), Y8, v; \
	VFMADD231PD 64(R8)(AX*1), Y9, v; \
	VFMADD231PD 96(R8)(AX*1), Y10, v

#define LOAD(lane, v) VMOVUPD (32*lane)(DI), v

#define FORWARD(lane, v) \
	VMOVUPD v, (32*lane)(DI); \
	TWIST(lane, v);           \
	PRODUCT(v)

// Stores one over the sum of each of four lanes, with one division.
#define RECIPROCALS(offset, a, b, c, d) \
	VHADDPD    b, a, Y8;           \
	VHADDPD    d, c, Y9;           \
	VPERM2F128 $0x21, Y9, Y8, Y10; \
	VBLENDPD   $12, Y9, Y8, Y8;    \
	VADDPD     Y10, Y8, Y8;        \
	VDIVPD     Y8, Y15, Y8;        \
	VMOVUPD    Y8, offset(R9)

#define SCALE(lane, v) \
	VBROADCASTSD (8*lane)(R9), Y8; \
	VMULPD       Y8, v, v

// func forward4AVX2(symbols *uint16, rounds, skip int, matrices, forward, scales *float64)
TEXT ·forward4AVX2(SB), NOSPLIT, $0-48
	MOVQ         symbols+0(FP), SI
	MOVQ         rounds+8(FP), DX
	MOVQ         skip+16(FP), CX
	MOVQ         matrices+24(FP), R8
	MOVQ         forward+32(FP), DI
	MOVQ         scales+40(FP), R9
	VBROADCASTSD ones<>(SB), Y15
	EACH_LANE(LOAD)

round:
	EACH_LANE(FORWARD)
	ADDQ  $16, SI
	ADDQ  $256, DI
	DECQ  DX
	TESTQ CX, DX
	JNZ   round
	RECIPROCALS(0, Y0, Y1, Y2, Y3)
	RECIPROCALS(32, Y4, Y5, Y6, Y7)
	EACH_LANE(SCALE)
	ADDQ  $64, R9
	TESTQ DX, DX
	JNZ   round
	VZEROUPPER
	RET

// Adds v times the forward vector to a row of the gradient, and spoils v.
#define GRADIENT(offset, v) \
	VFMADD213PD offset(R11)(AX*1), Y11, v; \
	VMOVUPD     v, offset(R11)(AX*1)

#define BACKWARD(lane, v) \
	TWIST(lane, v);             \
	VMOVAPD v, Y12;             \
	PRODUCT(v);                 \
	VMOVUPD (32*lane)(DI), Y11; \
	GRADIENT(0, Y12);           \
	GRADIENT(32, Y8);           \
	GRADIENT(64, Y9);           \
	GRADIENT(96, Y10)

#define START(lane, v) VBROADCASTSD ones<>(SB), v

// func backward4AVX2(lastSymbols *uint16, rounds, skip int, matrices, lastForward, lastScales, gradients *float64)
TEXT ·backward4AVX2(SB), NOSPLIT, $0-56
	MOVQ lastSymbols+0(FP), SI
	MOVQ skip+16(FP), CX
	MOVQ matrices+24(FP), R8
	MOVQ lastForward+32(FP), DI
	MOVQ lastScales+40(FP), R9
	MOVQ gradients+48(FP), R11
	XORQ DX, DX
	EACH_LANE(START)

round:
	TESTQ CX, DX
	JNZ   scaled
	EACH_LANE(SCALE)
	SUBQ  $64, R9

scaled:
	EACH_LANE(BACKWARD)
	SUBQ $16, SI
	SUBQ $256, DI
	INCQ DX
	CMPQ DX, rounds+8(FP)
	JLT  round
	VZEROUPPER
	RET

// Adds a row of a, at SI, times b, in Y0 to Y3, to that row of c, at DI.
#define ROW(offset) \
	VBROADCASTSD (offset)(SI), Y4;    \
	VBROADCASTSD (offset+8)(SI), Y5;  \
	VBROADCASTSD (offset+16)(SI), Y6; \
	VBROADCASTSD (offset+24)(SI), Y7; \
	VFMADD213PD  offset(DI), Y0, Y4;  \
	VFMADD231PD  Y1, Y5, Y4;          \
	VFMADD231PD  Y2, Y6, Y4;          \
	VFMADD231PD  Y3, Y7, Y4;          \
	VMOVUPD      Y4, offset(DI)

// func mulAdd4AVX2(c, a, b *[16]float64)
TEXT ·mulAdd4AVX2(SB), NOSPLIT, $0-24
	MOVQ    c+0(FP), DI
	MOVQ    a+8(FP), SI
	MOVQ    b+16(FP), BX
	VMOVUPD (BX), Y0
	VMOVUPD 32(BX), Y1
	VMOVUPD 64(BX), Y2
	VMOVUPD 96(BX), Y3
	ROW(0); ROW(32); ROW(64); ROW(96)
	VZEROUPPER
	RET
