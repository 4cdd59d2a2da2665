<?xml version="1.0" encoding="UTF-8"?>
<!-- An application server that never answers. -->
<scenario name="server-silent">
  <recv request="INVITE"/>
  <pause milliseconds="60000"/>
</scenario>
