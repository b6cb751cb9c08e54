"""The optimal trajectory through a given state, and the checks that it is one."""
