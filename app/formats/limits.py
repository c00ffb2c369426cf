"""What a load may hold. Each limit is far above a real trial's export."""

from app.records import FileTooLarge

MAX_FILE_BYTES = 256 * 2**20
MAX_EXPANDED_BYTES = 512 * 2**20
MAX_FILES = 100
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_SHEET_CELLS = 20_000_000
MAX_XML_DEPTH = 64
EXPANDED = "bytes after decompression"


def check(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise FileTooLarge(
            f"The limit is {limit:,} {what}, and this is past it. Export less, or load it in parts."
        )
