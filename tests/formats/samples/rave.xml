<?xml version="1.0" encoding="UTF-8"?>
<ODM xmlns="http://www.cdisc.org/ns/odm/v1.3" xmlns:mdsol="http://www.mdsol.com/ns/odm/metadata" FileType="Snapshot" ODMVersion="1.3">
 <ClinicalData StudyOID="AD(Prod)" MetaDataVersionOID="1">
  <SubjectData SubjectKey="5f0c-01" mdsol:SubjectName="007">
   <SiteRef LocationOID="Zürich"/>
   <StudyEventData StudyEventOID="V1" StudyEventRepeatKey="V1[1]">
    <FormData FormOID="SV"><ItemGroupData ItemGroupOID="SV"><ItemData ItemOID="SV.VISDAT" Value="15 JAN 2026"/></ItemGroupData></FormData>
    <FormData FormOID="QS"><ItemGroupData ItemGroupOID="QS"><ItemData ItemOID="QS.EASI" Value="21.5"/><ItemData ItemOID="QS.WEIGHT" Value="52.3"/></ItemGroupData></FormData>
   </StudyEventData>
   <StudyEventData StudyEventOID="V2">
    <FormData FormOID="SV"><ItemGroupData ItemGroupOID="SV"><ItemData ItemOID="SV.VISDAT" Value="12 FEB 2026"/></ItemGroupData></FormData>
    <FormData FormOID="QS"><ItemGroupData ItemGroupOID="QS"><ItemDataInteger ItemOID="QS.EASI">14</ItemDataInteger><ItemDataFloat ItemOID="QS.WEIGHT">52.75</ItemDataFloat></ItemGroupData></FormData>
   </StudyEventData>
  </SubjectData>
 </ClinicalData>
 <ClinicalData StudyOID="AD(Prod)" MetaDataVersionOID="1">
  <SubjectData SubjectKey="5f0c-02" mdsol:SubjectName="7">
   <SiteRef LocationOID="São Paulo"/>
   <StudyEventData StudyEventOID="V1">
    <FormData FormOID="SV"><ItemGroupData ItemGroupOID="SV"><ItemData ItemOID="SV.VISDAT" Value="2026-03-04"/></ItemGroupData></FormData>
    <FormData FormOID="QS"><ItemGroupData ItemGroupOID="QS"><ItemData ItemOID="QS.EASI" Value="30.2"/><ItemData ItemOID="QS.WEIGHT" Value="81"/></ItemGroupData></FormData>
   </StudyEventData>
   <StudyEventData StudyEventOID="V2">
    <FormData FormOID="SV"><ItemGroupData ItemGroupOID="SV"><ItemData ItemOID="SV.VISDAT" Value="2026-04-01"/></ItemGroupData></FormData>
    <FormData FormOID="QS"><ItemGroupData ItemGroupOID="QS"><ItemData ItemOID="QS.EASI" Value="9.1"/><ItemData ItemOID="QS.WEIGHT" IsNull="Yes" Value="0"/></ItemGroupData></FormData>
   </StudyEventData>
  </SubjectData>
 </ClinicalData>
</ODM>
