"""Makes a web page of each text file: its first line is the heading."""
import html
import sys
from pathlib import Path

pages, public = map(Path, sys.argv[1:])
public.mkdir()
for page in sorted(pages.glob("*.txt")):
    heading, _, body = html.escape(page.read_text()).partition("\n")
    (public / f"{page.stem}.html").write_text(f"<h1>{heading}</h1>\n<p>{body.strip()}</p>\n")
