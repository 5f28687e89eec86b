"""STDF records packed by hand from the specification, apart from the code under test."""

import struct


def texts(*values):
    return b"".join(bytes([len(raw)]) + raw for raw in (value.encode() for value in values))


class Datalog:
    def __init__(self, order="<"):
        self.order = order

    def pack(self, codes, *values):
        return struct.pack(self.order + codes, *values)

    def record(self, group, subtype, body):
        return self.pack("HBB", len(body), group, subtype) + body

    def opening(self, lot="L1", temperature="", minutes=65535, program="prog"):
        far = self.record(0, 10, bytes([1 if self.order == ">" else 2, 4]))
        fixed = self.pack("IIB3sHc", 1_700_000_000, 1_700_000_100, 1, b"P  ", minutes, b" ")
        names = texts(lot, "sdram", "", "", program, *[""] * 6, temperature)
        return far + self.record(1, 10, fixed + names)

    def file(self, *records, **header):
        return self.opening(**header) + b"".join(records) + self.record(1, 20, self.pack("I", 0))

    def pin(self, index, name):
        return self.record(1, 60, self.pack("HH", index, 0) + texts("", "", name))

    def wafer(self, name):
        return self.record(2, 10, self.pack("BBI", 1, 255, 0) + texts(name))

    def begin(self, site=1):
        return self.record(5, 10, bytes([1, site]))

    def end(self, serial, flags=0, site=1, at=(-32768, -32768)):
        fixed = self.pack("BBBHHHhhI", 1, site, flags, 1, 5 if flags & 8 else 1, 65535, *at, 0)
        return self.record(5, 20, fixed + texts(serial))

    def part(self, serial, *results, **ending):
        return self.begin() + b"".join(results) + self.end(serial, **ending)

    def value(self, number, value, name=None, limits=None, unit="a", flags=0, site=1, optional=14):
        body = self.pack("IBBBBf", number, 1, site, flags, 0, value)
        if name is not None:
            body += texts(name, "")
        if limits:
            body += self.pack("Bbbbff", optional, 6, 6, 6, *limits) + texts(unit)
        return self.record(15, 10, body)

    def verdict(self, number, name, flags=0):
        fixed = self.pack("IBBBB", number, 1, 1, flags, 0xFF) + bytes(32)
        return self.record(15, 20, fixed + texts("", "", "", name))

    def word(self, number, name, row, column, pins, detail=""):
        fixed = self.pack("IBBBB16xii6xH", number, 1, 1, 0x80, 0xEF, row, column, 32)
        mask = sum(1 << pin for pin in pins).to_bytes(4, "little")
        return self.record(15, 20, fixed + mask + texts("", "", "", name, "", "", detail))

    def passing(self, *serials, **header):
        return self.file(*(self.part(s, self.verdict(1, "march")) for s in serials), **header)
