"""What is refused or warned of before any data are collected."""
