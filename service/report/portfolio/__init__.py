"""The reports of a portfolio fit, forecast and backtest.

A book may have thousands of assets and hundreds of portfolios. So each list puts what matters most
first, and folds the rest away.
"""
