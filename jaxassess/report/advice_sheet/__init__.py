"""The advice sheet as ICES lays it out: a page, a workbook, and the file for Stock Assessment Graphs."""
