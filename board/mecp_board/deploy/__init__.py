"""Reaching a board over ssh: releases, rollback and the doctor."""
