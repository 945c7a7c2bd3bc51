"""The Threefry-2x32 hash (Salmon et al., 2011) of JAX's keys: in Python, which Numba compiles, and in Julia."""

_MASK = 2**32 - 1
_PARITY = 0x1BD11BDA
_ROTATIONS = 13, 15, 26, 6, 17, 29, 16, 24
_INJECTIONS = 5  # of the key, each after four rounds


def threefry(key: int, counter: int) -> int:
    """Each of the three is two 32-bit words in a signed 64-bit integer."""
    first, second = (key >> 32) & _MASK, key & _MASK
    third = first ^ second ^ _PARITY
    x, y = ((counter >> 32) + first) & _MASK, (counter + second) & _MASK
    for injection in range(_INJECTIONS):
        for turn in range(4):
            places = _ROTATIONS[4 * (injection % 2) + turn]
            x = (x + y) & _MASK
            y = (((y << places) | (y >> (32 - places))) & _MASK) ^ x
        first, second, third = second, third, first
        x, y = (x + first) & _MASK, (y + second + injection + 1) & _MASK
    return (((x ^ 2**31) - 2**31) << 32) | y


JULIA = f"""\
function threefry(key::Int64, counter::Int64)
    first, second = (key >> 32) % UInt32, key % UInt32
    third = xor(first, second, {_PARITY:#010x})
    x, y = (counter >> 32) % UInt32 + first, counter % UInt32 + second
    for injection in 1:{_INJECTIONS}
        for places in (isodd(injection) ? {_ROTATIONS[:4]} : {_ROTATIONS[4:]})
            x += y
            y = xor((y << places) | (y >> (32 - places)), x)
        end
        first, second, third = second, third, first
        x, y = x + first, y + second + injection % UInt32
    end
    return (Int64(x) << 32) | Int64(y)
end"""
