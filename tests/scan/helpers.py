WRONG = "=1+1<script>"
