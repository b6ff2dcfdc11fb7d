"""Decoding clips and pipes with FFmpeg, and the `skip` command's pass from input to encoded output."""
