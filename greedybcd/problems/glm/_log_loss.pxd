from libc.math cimport exp, expm1, fabs, log1p


cdef inline double log_loss(double margin) noexcept nogil:
    return log1p(exp(-fabs(margin))) - min(margin, 0)


cdef inline double log_loss_change(double margin, double wrong, double move) noexcept nogil:
    """The loss's change as a margin moves, free of cancellation for a short move.

    `wrong` is the wrong class's probability before the move.
    """
    if fabs(move) < 1:
        return log1p(wrong * expm1(-move))
    return log_loss(margin + move) - log_loss(margin)
