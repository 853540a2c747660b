"""Arithmetic on packs, which are `PACK` single-precision numbers that one vector instruction processes together.

Numba vectorises a long loop by itself, but it cannot keep the sums of a matrix product in registers, and it spends more
time on entering a short loop than on the loop's work. The operations here state the vector instructions directly. The
compiler translates them for any processor, and the order of all operations is fixed, so the results have the same bits
everywhere.

The operations can be called only from compiled functions. Their arrays must be contiguous, an index counts elements
from the start of the array whatever its shape, and no index is checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

PACK = 8
# `multiply` keeps at most this many packs of sums in registers. A processor with AVX2 has 16 registers.
MAX_PACKS = 14

_PACK = ir.VectorType(ir.FloatType(), PACK)
_INDEX = ir.IntType(32)


class _PackType(types.Type):  # type: ignore[misc]
    """The Numba type of a pack."""


_pack = _PackType("pack")
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PACK))


def _start_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Generate the address of an array's first element."""
    return context.make_array(kind)(context, builder, array).data


def _pack_at(builder: Any, start: Any, index: Any) -> Any:
    """Generate the address of the pack that begins `index` elements after the address `start`."""
    return builder.bitcast(builder.gep(start, [index]), _PACK.as_pointer())


def _shuffled(builder: Any, pack: Any, positions: list[int]) -> Any:
    """Generate the pack of the numbers at these `positions` of another pack."""
    return builder.shuffle_vector(pack, pack, ir.Constant(ir.VectorType(_INDEX, PACK), positions))


def _repeated(builder: Any, value: Any) -> Any:
    """Generate a pack of equal numbers."""
    return _shuffled(builder, builder.insert_element(_PACK(None), value, _INDEX(0)), [0] * PACK)


def _fused(builder: Any, *packs: Any) -> Any:
    """Generate the fused multiply-add of three packs."""
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_PACK, [_PACK] * 3), "llvm.fma.v8f32")
    return builder.call(function, packs)


# Each of the following functions returns a signature and a code generator, as Numba's `intrinsic` requires.


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = _start_of(context, builder, array, arguments[0])
        return builder.load(_pack_at(builder, start, arguments[1]), align=4)

    return _pack(array, types.intp), generate


def _store(_: Any, array: Any, index: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = _start_of(context, builder, array, arguments[0])
        builder.store(arguments[2], _pack_at(builder, start, arguments[1]), align=4)

    return types.none(array, types.intp, _pack), generate


def _repeat(_: Any, value: Any) -> Any:
    return _pack(types.float32), lambda context, builder, signature, arguments: _repeated(builder, *arguments)


def _load_repeated(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = _start_of(context, builder, array, arguments[0])
        return _repeated(builder, builder.load(builder.gep(start, [arguments[1]])))

    return _pack(array, types.intp), generate


def _add(_: Any, a: Any, b: Any) -> Any:
    return _pack(_pack, _pack), lambda context, builder, signature, arguments: builder.fadd(*arguments)


def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _pack(_pack, _pack, _pack), lambda context, builder, signature, arguments: _fused(builder, *arguments)


def _total(_: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [sums] = arguments
        for distance in (4, 2, 1):
            sums = builder.fadd(sums, _shuffled(builder, sums, [position ^ distance for position in range(PACK)]))
        return builder.extract_element(sums, _INDEX(0))

    return types.float32(_pack), generate


def _multiply(_: Any, blocks: Any, block: Any, vectors: Any, first: Any, stride: Any, products: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        block, first, stride = arguments[1], arguments[3], arguments[4]
        blocks, vectors, products = (
            context.make_array(signature.args[position])(context, builder, arguments[position])
            for position in (0, 2, 5)
        )
        _, matrices, rows, columns = cgutils.unpack_tuple(builder, blocks.shape)
        index = block.type
        block_start = builder.gep(blocks.data, [builder.mul(builder.mul(block, matrices), builder.mul(rows, columns))])
        products_start = builder.gep(products.data, [builder.mul(block, columns)])

        # The number of registers must be known to the compiler, so there is a loop for each even number of packs.
        end = builder.append_basic_block()
        switch = builder.switch(columns, end)
        for packs in range(2, MAX_PACKS + 1, 2):
            case = builder.append_basic_block()
            switch.add_case(index(packs * PACK), case)
            builder.position_at_end(case)
            sums = {index(pack * PACK): cgutils.alloca_once_value(builder, _PACK(None)) for pack in range(packs)}
            with cgutils.for_range(builder, matrices) as matrix, cgutils.for_range(builder, rows) as row:
                position = builder.add(builder.add(first, builder.mul(matrix.index, stride)), row.index)
                factor = _repeated(builder, builder.load(builder.gep(vectors.data, [position])))
                row_number = builder.add(builder.mul(matrix.index, rows), row.index)
                row_start = builder.gep(block_start, [builder.mul(row_number, index(packs * PACK))])
                for column, total in sums.items():
                    entries = builder.load(_pack_at(builder, row_start, column), align=4)
                    builder.store(_fused(builder, factor, entries, builder.load(total)), total)
            for column, total in sums.items():
                builder.store(builder.load(total), _pack_at(builder, products_start, column), align=4)
            builder.branch(end)
        builder.position_at_end(end)

    return types.none(blocks, types.intp, vectors, types.intp, types.intp, products), generate


# load(array, index) returns the pack that begins at an index, and store(array, index, pack) overwrites it.
load: Callable[..., Any] = intrinsic(_load)
store: Callable[..., None] = intrinsic(_store)
# repeat(value) is a pack of equal numbers, and load_repeated(array, index) repeats one element of an array.
repeat: Callable[..., Any] = intrinsic(_repeat)
load_repeated: Callable[..., Any] = intrinsic(_load_repeated)
# total(pack) is the sum of the numbers in a pack.
total: Callable[..., Any] = intrinsic(_total)
# add(a, b) is a + b, and multiply_add(a, b, c) is a·b + c with a single rounding.
add: Callable[..., Any] = intrinsic(_add)
multiply_add: Callable[..., Any] = intrinsic(_multiply_add)
# multiply(blocks, block, vectors, first, stride, products) sums the products of some row vectors with the matrices
# ``blocks[block, k]``, and stores the result in ``products[block]``. Vector k begins at the index first + k·stride of
# `vectors`. The number of columns must be an even number of packs, and at most `MAX_PACKS`.
multiply: Callable[..., None] = intrinsic(_multiply)
