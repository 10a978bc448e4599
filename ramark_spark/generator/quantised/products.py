"""Products of bytes, a tile at a time, in LLVM's vector instructions.

Numba does not find these instructions by itself. A library's matrix product does, but a call of it costs as
much as a thin layer, and its sums leave the cache before they are used.

Four bytes make a word. A vector holds one word of features for each of 16 rows.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

TILE_ROWS = 64
_LANES = 16
_WORD = ir.IntType(32)
_WORDS, _HALVES = ir.VectorType(_WORD, _LANES), ir.VectorType(ir.IntType(16), 2 * _LANES)


@intrinsic  # type: ignore[untyped-decorator]
def tile_products(_: Any, features: Any, weights: Any, sums: Any) -> Any:
    """Set sums[o, r] to the sum over w of the four products of the bytes of features[w, r] and weights[w, o].

    The arrays are contiguous words, of shapes (at least W, TILE_ROWS), (W, 4) and (4, TILE_ROWS). The
    features' bytes are unsigned and the weights' are signed. The sums are exact on every processor.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        features, weights, sums = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        has_vnni = "+avx512vnni" in context.codegen().magic_tuple()[2]
        # The running sums must stay in registers, of which AVX-512 has four times as many bytes.
        add, together = (_add_with_vnni, 4) if has_vnni else (_add_in_halves, 1)
        vectors = TILE_ROWS // _LANES

        def vector(array: Any, row: Any, part: int) -> Any:
            place = builder.add(builder.mul(row, row.type(vectors)), row.type(part))
            return builder.gep(builder.bitcast(array.data, _WORDS.as_pointer()), [place])

        for first in range(0, vectors, together):
            parts = range(first, first + together)
            totals = {
                (o, p): cgutils.alloca_once_value(builder, _WORDS(None)) for o in range(4) for p in parts
            }
            with cgutils.for_range(builder, builder.extract_value(weights.shape, 0)) as loop:
                word = loop.index
                own = {p: builder.load(vector(features, word, p), align=4) for p in parts}
                for o in range(4):
                    place = builder.add(builder.mul(word, word.type(4)), word.type(o))
                    weight = _repeated(builder, builder.load(builder.gep(weights.data, [place])))
                    for p in parts:
                        builder.store(add(builder, builder.load(totals[o, p]), own[p], weight), totals[o, p])
            for (o, p), total in totals.items():
                builder.store(builder.load(total), vector(sums, _WORD(o), p), align=4)

    return numba.void(features, weights, sums), generate


def _repeated(builder: Any, word: Any) -> Any:
    first = builder.insert_element(_WORDS(None), word, _WORD(0))
    return builder.shuffle_vector(first, first, _WORDS(None))


def _add_with_vnni(builder: Any, total: Any, features: Any, weights: Any) -> Any:
    kind = ir.FunctionType(_WORDS, [_WORDS] * 3)
    instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpdpbusd.512")
    return builder.call(instruction, [total, features, weights])


def _add_in_halves(builder: Any, total: Any, features: Any, weights: Any) -> Any:
    """Widen the even bytes to 16 bits, and then the odd ones. LLVM turns each sum of pairs into `pmaddwd`."""
    features, weights = builder.bitcast(features, _HALVES), builder.bitcast(weights, _HALVES)
    eight, wide = _HALVES([8] * _HALVES.count), ir.VectorType(_WORD, _HALVES.count)
    for own, theirs in ((builder.shl(features, eight), builder.shl(weights, eight)), (features, weights)):
        products = builder.mul(
            builder.sext(builder.lshr(own, eight), wide), builder.sext(builder.ashr(theirs, eight), wide)
        )
        pairs = (_WORDS(list(range(start, wide.count, 2))) for start in (0, 1))
        total = builder.add(
            total, builder.add(*(builder.shuffle_vector(products, products, p) for p in pairs))
        )
    return total
