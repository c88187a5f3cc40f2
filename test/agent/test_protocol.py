import random
import unittest

from _reworker_protocol import decode, encode


class Protocol(unittest.TestCase):
    def test_messages_survive_being_cut_anywhere(self):
        chance = random.Random(1)
        strings = ["", "7", "a b\n", "é→", "\udcff", "x" * 12]
        messages = [["kind", *chance.choices(strings, k=chance.randrange(13))] for _ in range(40)]
        data = b"".join(encode(*each) for each in messages)
        for size in (1, 2, 5, 64):
            heard, rest = [], b""
            for at in range(0, len(data), size):
                whole, rest = decode(rest + data[at : at + size])
                heard += whole
            self.assertEqual((heard, rest), (messages, b""))

    def test_a_nul_does_not_end_a_string(self):
        self.assertEqual(decode(encode("read", "a\0b"))[0], [["read", "ab"]])
