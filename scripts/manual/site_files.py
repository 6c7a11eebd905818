"""A MkDocs hook that roots the site at the repository, so that links work as in a clone."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
PATTERNS = ("README.md", "LICENSE", "docs/**/*.*", "examples/*/README.md", "examples/*/*.ipynb")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = sorted(path.relative_to(ROOT) for pattern in PATTERNS for path in ROOT.glob(pattern))
    own = [File(str(path), str(ROOT), config.site_dir, use_directory_urls=False) for path in paths]
    return Files(theme + own)
