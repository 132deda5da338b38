"""Speed, scale, studies and the papers' figures, on the public API alone. Everything is written to out/."""
