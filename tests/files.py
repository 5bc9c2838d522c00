"""Read a file as the commands do, with their flags as keywords."""

from mmng._file_flags import reading_from
from mmng._tables.header import find_header
from mmng._tables.intervals import read_intervals


def saved(tmp_path, content):
    path = tmp_path / "day.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read_table(path, service_rate=None, **flags):
    return read_intervals(find_header(path, reading_from(**flags)), service_rate)


def read(tmp_path, content, service_rate=None, **flags):
    return read_table(saved(tmp_path, content), service_rate, **flags)
