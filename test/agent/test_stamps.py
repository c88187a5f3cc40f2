import tempfile
import unittest
from pathlib import Path

from _reworker_project import looks_importable
from _reworker_stamps import Stamps


class Changes(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        (self.folder / "read").write_text("1")
        self.stamps = Stamps([folder.name], looks_importable)

    def changes(self):
        return [Path(path).name for path in self.stamps.changes()]

    def test_a_file_that_was_read_or_looked_for(self):
        for name in ("read", "absent.txt"):
            self.stamps.add(str(self.folder / name))
        self.assertEqual(self.changes(), [])
        for name in ("read", "absent.txt"):
            (self.folder / name).write_text("22")
        self.assertEqual(self.changes(), ["read", "absent.txt"])

    def test_a_new_file_counts_if_it_could_be_imported(self):
        for name in ("new.py", "notes.txt", ".new.py.swp"):
            (self.folder / name).touch()
        self.assertEqual(self.changes(), ["new.py"])

    def test_any_new_file_counts_in_a_folder_that_was_listed(self):
        self.stamps.on_list(str(self.folder), is_for_modules=False)
        for name in ("notes.txt", "notes.txt~"):
            (self.folder / name).touch()
        self.assertEqual(self.changes(), ["notes.txt"])

    def test_what_the_spare_has_made_counts_only_when_it_is_gone(self):
        made = self.folder / "made.log"
        self.stamps.on_create(str(made))
        made.touch()
        self.stamps.add(str(made))
        self.stamps.note_outputs()
        made.write_text("a line")
        self.assertEqual(self.changes(), [])
        made.unlink()
        self.assertEqual(self.changes(), ["made.log"])
