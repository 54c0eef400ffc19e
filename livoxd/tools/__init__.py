"""The operator's tools. They run in processes of their own, so none can slow or crash the tracker."""
