"""A progress bar that follows a run's blocks."""

import contextlib
from collections.abc import Callable, Iterator

from jaxdsge.samplers.devices import is_main_process
from jaxdsge.samplers.settings import Block, Sampling


@contextlib.contextmanager
def progress_bar(sampling: Sampling, show: bool = True) -> Iterator[Callable[[Block], None]]:
    """A function to call with each block. Only the main process draws, on standard error."""
    if not show or not is_main_process():
        yield lambda block: None
        return
    from tqdm import tqdm

    with tqdm(desc="compiling", bar_format="{desc} [{elapsed}]") as bar:

        def update(block: Block) -> None:
            if block.phase == "sampling" and sampling.stop_at_ess:
                goal = f"until {sampling.stop_at_ess:g} are effective"
                bar.total, bar.bar_format = None, f"{{desc}}: {{n}} draws a chain, {goal} [{{elapsed}}]"
            else:
                bar.total, bar.bar_format = block.total, "{desc}: {percentage:3.0f}%|{bar}| [{elapsed}]"
            bar.n = block.completed
            bar.set_description_str(block.phase)

        yield update
