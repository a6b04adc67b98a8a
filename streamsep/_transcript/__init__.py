"""Who said what: recognising each speaker's utterances, and writing them as text, subtitles and captions."""
