import sys
import types
import unittest
from unittest import mock

from _reworker_guard import untested_build


class Builds(unittest.TestCase):
    def test_this_build_is_among_the_tested(self):
        self.assertIsNone(untested_build())

    def test_any_other_build_is_named(self):
        pypy = types.SimpleNamespace(name="pypy")
        for name, value, words in [
            ("version_info", (3, 99, 0), "cpython 3.99"),
            ("implementation", pypy, "pypy 3."),
            ("abiflags", "t", "free-threaded"),
        ]:
            with self.subTest(name), mock.patch.object(sys, name, value):
                self.assertIn(words, untested_build())
