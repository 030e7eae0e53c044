//go:build !purego

#include "textflag.h"

#define LANES 8

DATA one<>+0(SB)/8, $1.0
GLOBL one<>(SB), RODATA|NOPTR, $8

// Sets every lane of Y1 to one over the sum of Y0's, given 1.0 in X14.
#define RECIPROCAL_OF_SUM \
	VEXTRACTF128 $1, Y0, X1; \
	VADDPD       X0, X1, X1; \
	VPERMILPD    $1, X1, X2; \
	VADDSD       X2, X1, X1; \
	VDIVSD       X1, X14, X1; \
	VBROADCASTSD X1, Y1

// Sets Y0 to four columns of the vector at v times the matrix at m, whose
// rows are R10 bytes long. Uses R12 and R13.
#define FOUR_COLUMNS(v, m, loop) \
	VXORPD Y0, Y0, Y0;            \
	VXORPD Y3, Y3, Y3;            \
	MOVQ   m, R12;                \
	XORQ   R13, R13;              \
loop:                             \
	VBROADCASTSD (v)(R13*1), Y1;  \
	VBROADCASTSD 8(v)(R13*1), Y2; \
	VFMADD231PD  (R12), Y1, Y0;   \
	VFMADD231PD  (R12)(R10*1), Y2, Y3; \
	LEAQ   (R12)(R10*2), R12;     \
	ADDQ   $16, R13;              \
	CMPQ   R13, R10;              \
	JLT    loop;                  \
	VADDPD Y3, Y0, Y0

// func forwardAVX2(symbols *uint16, steps int, matrices, forward, scales *float64, width int)
TEXT ·forwardAVX2(SB), NOSPLIT, $0-48
	MOVQ   symbols+0(FP), SI
	MOVQ   forward+24(FP), DI
	MOVQ   scales+32(FP), R9
	MOVQ   width+40(FP), R11
	MOVQ   R11, R10
	SHLQ   $3, R10             // bytes in a row
	IMULQ  R10, R11            // bytes in a matrix
	VMOVSD one<>(SB), X14
	XORQ   DX, DX

step:
	MOVWQZX (SI)(DX*2), AX
	IMULQ   R11, AX
	ADDQ    matrices+16(FP), AX
	LEAQ    (DI)(R10*LANES), R8
	VXORPD  Y4, Y4, Y4
	XORQ    BX, BX

columns:
	FOUR_COLUMNS(DI, AX, rows)
	VMOVUPD Y0, (R8)(BX*1)
	VADDPD  Y0, Y4, Y4
	ADDQ    $32, AX
	ADDQ    $32, BX
	CMPQ    BX, R10
	JLT     columns
	VMOVAPD Y4, Y0
	RECIPROCAL_OF_SUM
	VMOVSD  X1, (R9)(DX*8)

scale:
	VMULPD  -32(R8)(BX*1), Y1, Y0
	VMOVUPD Y0, -32(R8)(BX*1)
	SUBQ    $32, BX
	JNZ     scale
	ADDQ    R10, DI
	INCQ    DX
	CMPQ    DX, steps+8(FP)
	JLT     step
	VZEROUPPER
	RET

// func backwardAVX2(symbols *uint16, steps int, transposed, forward, scales, gradients, backward *float64, width int)
TEXT ·backwardAVX2(SB), NOSPLIT, $0-64
	MOVQ  width+56(FP), R11
	MOVQ  R11, R10
	SHLQ  $3, R10             // bytes in a row
	IMULQ R10, R11            // bytes in a matrix
	MOVQ  backward+48(FP), R9
	LEAQ  (R9)(R10*LANES), R9 // the scaled vector
	MOVQ  steps+8(FP), DX
	DECQ  DX
	MOVQ  DX, DI
	IMULQ R10, DI
	ADDQ  forward+24(FP), DI

step:
	MOVQ         symbols+0(FP), AX
	MOVWQZX      (AX)(DX*2), AX
	IMULQ        R11, AX
	MOVQ         gradients+40(FP), SI
	ADDQ         AX, SI
	ADDQ         transposed+16(FP), AX
	MOVQ         DX, R8
	ANDQ         $(LANES-1), R8
	IMULQ        R10, R8
	ADDQ         backward+48(FP), R8
	MOVQ         scales+32(FP), BX
	VBROADCASTSD (BX)(DX*8), Y5
	XORQ         BX, BX

gradientColumns:
	VMULPD  (R8)(BX*1), Y5, Y4
	VMOVUPD Y4, (R9)(BX*1)
	LEAQ    (SI)(BX*1), R12
	XORQ    R13, R13

gradientRows:
	VBROADCASTSD (DI)(R13*1), Y1
	VBROADCASTSD 8(DI)(R13*1), Y2
	VFMADD213PD  (R12), Y4, Y1
	VFMADD213PD  (R12)(R10*1), Y4, Y2
	VMOVUPD      Y1, (R12)
	VMOVUPD      Y2, (R12)(R10*1)
	LEAQ         (R12)(R10*2), R12
	ADDQ         $16, R13
	CMPQ         R13, R10
	JLT          gradientRows
	ADDQ         $32, BX
	CMPQ         BX, R10
	JLT          gradientColumns
	XORQ         BX, BX

columns:
	FOUR_COLUMNS(R9, AX, rows)
	VMOVUPD Y0, (R8)(BX*1)
	ADDQ    $32, AX
	ADDQ    $32, BX
	CMPQ    BX, R10
	JLT     columns
	SUBQ    R10, DI
	DECQ    DX
	JGE     step
	VZEROUPPER
	RET
