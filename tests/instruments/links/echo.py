from instruments.sim.simulator import Simulator


class Echo(Simulator):
    """Answers each whole line with itself."""

    def __init__(self):
        self.partial = b""
        self.power_cycles = 0

    def receive(self, data):
        lines, newline, self.partial = (self.partial + data).rpartition(b"\n")
        return lines + newline

    def disconnect(self):
        self.partial = b""

    def power_cycle(self):
        self.power_cycles += 1


class RegisterEcho(Echo):
    """Answers a Modbus read of one register with its address, and echoes a write."""

    rtu = False

    def receive(self, data):
        if self.rtu or data[7] != 3:
            return data
        return data[:4] + b"\0\x05" + data[6:8] + b"\x02" + data[8:10]


def query(link, question):
    link.write(question + b"\n")
    return link.read_until(b"\n")
