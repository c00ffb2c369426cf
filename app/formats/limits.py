"""What a file may hold. Each limit is far above a real trial's export."""

MAX_FILE_BYTES = 256 * 2**20
MAX_EXPANDED_BYTES = 512 * 2**20
MAX_FILES = 10
MAX_ROWS = 5_000_000
MAX_VISITS = 1_000_000
MAX_COLUMNS = 20_000
MAX_DEPTH = 64
MAX_NAME_LENGTH = 200
