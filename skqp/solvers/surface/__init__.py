"""A C¹ surface through scattered data: a curve network, blended by Clough-Tocher patches."""
