"""Problems, operators, time schemes and error control. Nothing here knows finance."""
