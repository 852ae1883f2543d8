"""Decompresses a TIFF strip a little at a time. The codec libraries only decode a whole one, gigabytes long or not."""

import lzma
import zlib
from collections.abc import Callable, Iterator

import imagecodecs
import numpy as np

from pipeline.images.raster import STRIP_BYTES

Chunks = Iterator[bytes]

_LZW_CLEAR, _LZW_END = 256, 257
# After a clear code the table grows by one entry for each code, so the width and place of every code are known
# without decoding. The table is full after 3,839 codes, but some writers go on a little before they clear it.
_LZW_WIDTHS = np.repeat([9, 10, 11, 12], [254, 512, 1024, 3074])
_LZW_STARTS = np.cumsum(_LZW_WIDTHS) - _LZW_WIDTHS
_LZW_RUN_BYTES = int(_LZW_WIDTHS.sum()) // 8 + 5
_LZW_BYTE = [(_LZW_STARTS + bit) // 8 for bit in range(8)]
_LZW_SHIFT = [(32 - _LZW_WIDTHS - (_LZW_STARTS + bit) % 8).astype(np.uint32) for bit in range(8)]
_LZW_MASK_BUT_LAST_BIT = (2**_LZW_WIDTHS - 2).astype(np.uint32)


def _deflate(chunks: Chunks) -> Chunks:
    decoder = zlib.decompressobj()
    for chunk in chunks:
        while not decoder.eof and (decoded := decoder.decompress(chunk, STRIP_BYTES)):
            yield decoded
            chunk = decoder.unconsumed_tail


def _lzma(chunks: Chunks) -> Chunks:
    decoder = lzma.LZMADecompressor(memlimit=2**28)
    for chunk in chunks:
        while not decoder.eof and (chunk or not decoder.needs_input):
            yield decoder.decompress(chunk, STRIP_BYTES)
            chunk = b""


def _lzw(chunks: Chunks) -> Chunks:
    """Cuts the stream at its clear codes; each run between two of them decodes on its own."""
    data, bit, end_bit = b"", 0, None
    words = np.empty(0, np.uint32)
    while True:
        while end_bit is None and len(data) - bit // 8 < _LZW_RUN_BYTES:
            chunk = next(chunks, b"")
            data, bit = data[bit // 8 :] + chunk, bit % 8
            if not chunk:
                end_bit = 8 * len(data)
                data += bytes(_LZW_RUN_BYTES)
            words = np.ndarray(max(len(data) - 3, 0), ">u4", data, strides=(1,)).astype(np.uint32)
        codes = words[bit // 8 :].take(_LZW_BYTE[bit % 8]) >> _LZW_SHIFT[bit % 8]
        stops = (codes & _LZW_MASK_BUT_LAST_BIT) == _LZW_CLEAR
        count = int(stops.argmax())
        if stops[count]:
            is_last = bool(codes[count] & 1)
        elif end_bit is not None and end_bit - bit <= _LZW_STARTS[-1]:
            # Some writers leave out the end code.
            count, is_last = max(int(np.searchsorted(_LZW_STARTS, end_bit - bit, "right")) - 1, 0), True
        else:
            raise ValueError("its LZW data are not valid")
        length, width = int(_LZW_STARTS[count]), int(_LZW_WIDTHS[count])
        if count:
            last_byte = (bit + length + 7) // 8
            run = int.from_bytes(data[bit // 8 : last_byte]) >> (8 * last_byte - bit - length) & ((1 << length) - 1)
            bits = 9 + length + width
            alone = ((_LZW_CLEAR << length | run) << width | _LZW_END) << (-bits % 8)
            yield bytes(imagecodecs.lzw_decode(alone.to_bytes((bits + 7) // 8)))
        bit += length + width
        if is_last:
            return


_PACKBITS_LENGTHS = [header + 2 if header < 128 else 1 if header == 128 else 2 for header in range(256)]


def _packbits(chunks: Chunks) -> Chunks:
    data = b""
    for chunk in chunks:
        data += chunk
        position, end = 0, len(data) - max(_PACKBITS_LENGTHS)
        while position < end:
            position += _PACKBITS_LENGTHS[data[position]]
        if position:
            yield bytes(imagecodecs.packbits_decode(data[:position]))
        data = data[position:]
    yield bytes(imagecodecs.packbits_decode(data))


DECOMPRESSORS: dict[int, Callable[[Chunks], Chunks]] = {
    1: iter,
    5: _lzw,
    8: _deflate,
    32773: _packbits,
    32946: _deflate,
    34925: _lzma,
}
"""By the value of the TIFF's Compression tag."""
