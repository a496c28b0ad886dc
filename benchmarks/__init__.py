import sys

COMMAND = [sys.executable, "-m", "clmls_stream"]
