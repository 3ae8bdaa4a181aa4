import io

import openpyxl
import pytest


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """Save text, bytes, or a workbook given as each sheet's rows, and return the path."""
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="contacts.txt"):
        if isinstance(content, dict):
            book, file = openpyxl.Workbook(), io.BytesIO()
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(file)
            content = file.getvalue()
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return write
