"""Times `livoxd track` in whichever tree is on the path. It uses only what the release has too.

It prints where its packages came from. Then, for each line of arguments in JSON, it prints the CPU seconds.
"""

import json
import logging
import sys
import time
from pathlib import Path

from livoxd.common.tuning import tune_process


def main() -> None:
    tune_process()  # before numpy is imported, as the command line does
    import livoxd.cli
    import protocol
    import tracker

    logging.disable()
    trees = {str(Path(package.__path__[0]).resolve().parent) for package in (livoxd, protocol, tracker)}
    print(json.dumps(sorted(trees)), flush=True)
    for line in sys.stdin:
        started = time.process_time()
        livoxd.cli.livoxd.main(["track", *json.loads(line)], standalone_mode=False)
        print(time.process_time() - started, flush=True)


if __name__ == "__main__":
    main()
