from instruments.contracts.tester import TesterContract


class TestVerilatedTester(TesterContract):
    pass
