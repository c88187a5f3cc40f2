import sys
import types
import unittest
from unittest import mock

from _reworker_assumptions import Assumptions, Group
from _reworker_probe import Probe


class Checks(unittest.TestCase):
    """The spare has imported `shop`, and then `shop.late` with TASTE=one."""

    def setUp(self):
        self.shop, self.late = types.ModuleType("shop"), types.ModuleType("shop.late")
        self.shop.late = self.late
        modules = {"shop": self.shop, "shop.late": self.late}
        patches = [mock.patch.dict(sys.modules, modules), mock.patch.object(Assumptions, "_wait")]
        for patch in patches:
            patch.start()
            self.addCleanup(patch.stop)
        group = Group(["TASTE=one"])
        group.modules.add("shop.late")
        group.find_entries()
        self.probe = Probe("/nowhere")
        self.probe.report = mock.Mock()
        orders = {"expect": ["TASTE=one"], "ignore": ["PID"], "patchers": ["sentry_sdk"]}
        self.assumptions = Assumptions(self.probe, orders, [group])
        self.assumptions._is_booting = lambda: True

    def found(self):
        return sys.modules.get("shop.late"), getattr(self.shop, "late", None)

    def test_a_module_is_parked_until_its_variables_are_set(self):
        self.assertEqual(self.found(), (None, None))
        self.probe.tell("variable", "PID=7")
        self.probe.tell("variable", "TASTE=one")
        self.assertEqual(self.found(), (self.late, self.late))
        self.probe.report.assert_not_called()

    def test_another_value_is_reported_and_waited_at(self):
        self.probe.tell("variable", "TASTE=two")
        self.probe.report.assert_called_once_with("wrong-variable", "TASTE=two")
        self.assumptions._wait.assert_called_once()

    def test_an_import_that_comes_too_early_is_reported(self):
        self.probe.tell("module", "shop.late")
        self.probe.report.assert_called_once_with("wrong-variable", "TASTE")

    def test_a_new_patcher_is_reported(self):
        self.probe.tell("module", "sentry_sdk")
        self.probe.report.assert_called_once_with("wrong-patcher", "sentry_sdk")

    def test_after_the_boot_a_change_is_a_jobs(self):
        self.assumptions._is_booting = lambda: False
        self.probe.tell("variable", "JOB=1")
        self.probe.report.assert_not_called()
