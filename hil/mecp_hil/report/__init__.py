"""What a campaign leaves for people and for CI: a page, plots and JUnit XML."""
