"""Linear rules between series, told or found, which fills, forecasts and draws keep to."""
