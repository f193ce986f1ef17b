"""What a folder holds."""

from tppquant.formats.results_folder import RECORD


def everything(folder):
    """The bytes of every file by its relative path, hidden ones too, and None for each folder."""
    return {
        path.relative_to(folder).as_posix(): None if path.is_dir() else path.read_bytes() for path in folder.rglob("*")
    }


def names_in(folder):
    return {path.name for path in folder.iterdir()} - {RECORD}
