import types
import unittest

from _reworker_channel import Stale
from _reworker_edit import Edit, inner_code

OLD = """RATE = 1
def job(a, b=1):
    "Adds."
    return a + b
def outer(c):
    return lambda: c
class Order:
    def total(self):
        return 1
"""


def edit(old, new, ran=(), inspected=()):
    """`ran` and `inspected` name functions at the top of the module."""
    code = compile(OLD, "m.py", "exec")
    ids = {each.co_name: id(each) for each in inner_code(code)}
    ran_ids, inspected_ids = ({ids[name] for name in names} for names in (ran, inspected))
    result = Edit("m.py", code, compile(OLD.replace(old, new), "m.py", "exec"), ran_ids, inspected_ids)
    return result.swaps[ids["job"]]


class Edits(unittest.TestCase):
    def assert_stale(self, why, *arguments, **uses):
        with self.assertRaises(Stale) as caught:
            edit(*arguments, **uses)
        self.assertIn(why, caught.exception.why)

    def test_a_body_that_has_not_run_gets_its_new_code(self):
        self.assertEqual(types.FunctionType(edit("a + b", "a * b"), {})(2, 3), 6)

    def test_a_comment_may_move_functions_and_classes_that_have_run(self):
        code = edit("RATE = 1", "# A comment\nRATE = 1", ran=["job", "outer"])
        self.assertEqual(code.co_firstlineno, 3)

    def test_a_body_that_has_run_is_refused(self):
        self.assert_stale("job, which runs at boot", "a + b", "a * b", ran=["job"])

    def test_inspected_code_may_not_even_move(self):
        self.assert_stale("inspected", "RATE", "\nRATE", inspected=["job"])

    def test_what_a_function_shows_before_its_call_is_refused(self):
        for old, new in [("(a, b=1)", "(b, a=1)"), ("Adds", "Sums"), ("return a + b", "yield a")]:
            with self.subTest(new):
                self.assert_stale("signature, docstring or closure of job", old, new)

    def test_a_closure_that_exists_may_not_use_other_variables(self):
        self.assert_stale("", "lambda: c", "lambda: 1", ran=["outer"])

    def test_an_equal_constant_of_another_type_is_refused(self):
        for new in ("RATE = True", "RATE = 1.0"):
            with self.subTest(new):
                self.assert_stale("more than function bodies", "RATE = 1", new)
