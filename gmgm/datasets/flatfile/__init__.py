"""A flatfile: a row of peaks and spectra for each record, under our headings or a provider's."""

from gmgm.datasets.flatfile.reading import Flatfile, read_flatfile, read_flatfiles

__all__ = ["Flatfile", "read_flatfile", "read_flatfiles"]
