"""Bounded Levenberg-Marquardt, compiled: its arithmetic, one descent, and where descents start."""
