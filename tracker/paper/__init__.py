"""The method of Khosravi, Basiri and Ventura, "Lightweight 3D LiDAR-Based UAV Tracking: An Adaptive
Extended Kalman Filtering Approach" (arXiv 2603.09783). Equation numbers are the paper's.
"""
