"""Problems: their definition, their files and the expressions in them."""
