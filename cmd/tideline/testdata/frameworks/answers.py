"""What the Python programs here share: the values that they bind, and the way that they print answers."""

import datetime
import decimal
import hashlib
import json
import uuid

SEVENTH = uuid.UUID(hashlib.md5(b"7").hexdigest())
EIGHTH = uuid.UUID(hashlib.md5(b"8").hexdigest())
RECEIPT = hashlib.md5(b"9").digest()


def plain(value):
    """SQLite computes with floats, so numbers are compared to 12 digits."""
    if isinstance(value, (decimal.Decimal, float, int)) and not isinstance(value, bool):
        return "%.12g" % value
    if isinstance(value, (bytes, memoryview)):
        return bytes(value).hex()
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if hasattr(value, "__iter__") and not isinstance(value, str):
        return [plain(each) for each in value]
    return repr(value)


def print_answers(queries):
    print(json.dumps({name: plain(query()) for name, query in queries.items()}))
