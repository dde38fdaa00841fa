"""Pads and encrypts a file of the vault as a whole, so that its size tells no value and its pages cannot be seen."""

from vsplit.crypto.table_key import seal, unseal

_LENGTH_BYTES = 8
_LEAST_BYTES = 64 << 10
_MOST_ROUNDED = 1 << 20


def padme(size: int) -> int:
    """Round up by Padmé (Nikitin et al., PETS 2019), which leaks O(log log size) bits and wastes under 12%."""
    exponent = max(1, size.bit_length() - 1)
    step = 1 << (exponent - exponent.bit_length())
    return -(-size // step) * step


def padded_size(size: int, decoded: int = 0) -> int:
    """How well a few rows compress depends on single values, so a small file goes by its values' size, `decoded`."""
    return padme(max(size, _LEAST_BYTES, min(1 << (2 * decoded).bit_length(), _MOST_ROUNDED)))


def seal_part(key: bytes, parquet: bytes, decoded: int) -> bytes:
    plain = len(parquet).to_bytes(_LENGTH_BYTES) + parquet
    return seal(key, plain.ljust(padded_size(len(plain), decoded), b"\0"))


def unseal_part(key: bytes, sealed: bytes) -> memoryview:
    plain = unseal(key, sealed)
    return memoryview(plain)[_LENGTH_BYTES:][: int.from_bytes(plain[:_LENGTH_BYTES])]
