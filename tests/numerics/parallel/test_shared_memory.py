import pytest

from support import program


@pytest.mark.parametrize("lacking", ["python", "python and libc"])
def test_blocks_are_shared_without_memfd_create(lacking):
    assert program("shared_blocks.py", 2, lacking).stdout.count("shared and fenced") == 2
