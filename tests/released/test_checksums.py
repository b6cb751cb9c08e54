"""The files that a release wrote stay as it wrote them.

If one of them no longer opens, write a migration. Making the file again would hide the break.
"""

import hashlib

from support import DATA


def test_no_released_file_is_changed_added_or_removed():
    lines = (DATA / "SHA256SUMS").read_text().splitlines()
    listed = {name: checksum for checksum, name in map(str.split, lines)}
    found = {
        path.relative_to(DATA).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in DATA.glob("*-v[0-9]*/**/*")
        if path.is_file()
    }
    assert found == listed
