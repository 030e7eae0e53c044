//go:build !purego

#include "textflag.h"

DATA unit<>+0(SB)/8, $1.0
GLOBL unit<>(SB), RODATA|NOPTR, $8

// R8: the stride in bytes; DX: the pivot's number; SI: its row; R9: the offset of its column.
// DI, R10: two rows that it is added to.

// func censorAVX2(chain *float64, stride, states, keep int)
TEXT ·censorAVX2(SB), NOSPLIT, $0-32
	MOVQ   stride+8(FP), R8
	SHLQ   $3, R8
	MOVQ   states+16(FP), DX
	DECQ   DX
	VXORPD Y15, Y15, Y15
	VMOVSD unit<>(SB), X14

pivot:
	MOVQ    DX, SI
	IMULQ   R8, SI
	ADDQ    chain+0(FP), SI
	LEAQ    32(DX*8), R9
	MOVQ    $32, BX
	VXORPD  Y0, Y0, Y0
	VMOVUPD Y15, (SI)(R9*1) // so that whole vectors can pass the row's end

sum:
	VADDPD       (SI)(BX*1), Y0, Y0
	ADDQ         $32, BX
	CMPQ         BX, R9
	JLT          sum
	VEXTRACTF128 $1, Y0, X1
	VADDPD       X0, X1, X1
	VPERMILPD    $1, X1, X2
	VADDSD       X2, X1, X1
	VDIVSD       X1, X14, X1
	VBROADCASTSD X1, Y1
	MOVQ         chain+0(FP), DI

	// With an odd number of rows, the last one's partner is the pivot's own, whose share is now zero.
rows:
	LEAQ         (DI)(R8*1), R10
	VBROADCASTSD (DI)(R9*1), Y2
	VBROADCASTSD (R10)(R9*1), Y3
	MOVQ         (DI)(R9*1), AX
	ORQ          (R10)(R9*1), AX
	JZ           next
	VMULPD       Y1, Y2, Y2
	VMULPD       Y1, Y3, Y3
	XORQ         BX, BX

columns:
	VMOVUPD     (SI)(BX*1), Y4
	VMOVAPD     Y4, Y5
	VFMADD213PD (DI)(BX*1), Y2, Y4
	VFMADD213PD (R10)(BX*1), Y3, Y5
	VMOVUPD     Y4, (DI)(BX*1)
	VMOVUPD     Y5, (R10)(BX*1)
	ADDQ        $32, BX
	CMPQ        BX, R9
	JLT         columns

next:
	LEAQ (DI)(R8*2), DI
	CMPQ DI, SI
	JCS  rows
	DECQ DX
	CMPQ DX, keep+24(FP)
	JGE  pivot
	VZEROUPPER
	RET
