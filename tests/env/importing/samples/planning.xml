<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="South"><coordinates><x>6.5</x><y>46.0</y></coordinates></node>
   <node id="Middle"><coordinates><x>6.5</x><y>47.0</y></coordinates></node>
   <node id="North"><coordinates><x>6.5</x><y>49.0</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1">
    <source>South</source><target>Middle</target>
    <preInstalledModule><capacity>9920.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L2">
    <source>Middle</source><target>North</target>
    <additionalModules><addModule><capacity>155.0</capacity><cost>156.0</cost></addModule></additionalModules>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>South</source><target>North</target><demandValue>90.0</demandValue></demand>
  <demand id="D2"><source>Middle</source><target>North</target><demandValue>10.0</demandValue></demand>
 </demands>
</network>
