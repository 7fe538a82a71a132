import pytest

from pmuclean.readers.columns.meanings import interpret
from pmuclean.readers.columns.terminals import group

# Headings, and what each is read as: `channel`, `owner/channel`, either with a unit after it; or `-` for nothing.
FAMILIES = [
    ("VoltageMag,VoltageAng,CurrentMag,CurrentAng,Freq,DFDT,STAT", "v_mag,v_ang,i_mag,i_ang,freq,rocof,stat"),
    ("VOLTAGEMAG,voltageangle,currentmagnitude,dF/dt,Status Word", "v_mag,v_ang,i_mag,rocof,stat"),
    ("vp_m,vp_a,va_m,va_a,vb_m,ic_a,ic_m,f,df", "v_mag,v_ang,v_mag_a,v_ang_a,v_mag_b,i_ang_c,i_mag_c,freq,rocof"),
    ("VM,VA,IM,IA,F", "v_mag,v_ang,i_mag,i_ang,freq"),
    ("VA,VB,VC,IA (A),IB (A)", "v_mag_a,v_mag_b,v_mag_c,i_mag_a A,i_mag_b A"),
    ("VA_mag,VA_ang,VAngle,Vmag", "v_mag_a,v_ang_a,v_ang,v_mag"),
    ("Vmag,Va,f", "v_mag,v_ang,freq"),
    ("VPM,VPA,IPHM,IPHA", "v_mag,v_ang,i_mag,i_ang"),
    ("P001.vp_m,P001.vp_a,P001_f,P002.f", "P001/v_mag,P001/v_ang,P001/freq,P002/freq"),
    ("Austin_V1LPM_Magnitude,Austin_V1LPM_Angle,McDonald 1P_Frequency", "Austin/v_mag,Austin/v_ang,McDonald 1P/freq"),
    ("v_north_m,v_north_a,i_line_2_m,i_line_2_a", "north/v_mag,north/v_ang,line_2/i_mag,line_2/i_ang"),
    ("STATION_1:Freq,STATION_1:dFreq,STATION_1:Status", "STATION_1/freq,STATION_1/rocof,STATION_1/stat"),
    ("L1-Mag [Vrms],L1-Ang [Deg],C3-Mag [Arms],C3-Ang [Deg]", "v_mag_a V,v_ang_a deg,i_mag_c A,i_ang_c deg"),
    ("L1MAG,L2ANG,C1MAG,LSTATE", "v_mag_a,v_ang_b,i_mag_a,-"),
    ("Real Voltage,Imag. Voltage,Real Power,Apparent Power", "v_real,v_imag,-,-"),
    ("Vr,Vi,I_re,I_im", "v_real,v_imag,i_real,i_imag"),
    ("T_VR Magnitude,T_VY Angle,T_VB Angle,T_VP Angle,T_VN Angle", "T/v_mag_a,T/v_ang_b,T/v_ang_c,T/v_ang,-"),
    ("Phase A Voltage Magnitude,Voltage Phase B Angle,Voltage C Mag", "v_mag_a,v_ang_b,v_mag_c"),
    ("Voltage A,Voltage B,Current (A),Current (B)", "v_mag_a,v_mag_b,i_mag_a,i_mag_b"),
    ("Voltage_V,Current_A,Frequency_Hz,ROCOF_Hz_s", "v_mag V,i_mag A,freq Hz,rocof Hz/s"),
    ("voltage_kV,current_kA,voltage_angle_rad,Voltage [p.u.]", "v_mag kV,i_mag kA,v_ang rad,v_mag pu"),
    ("Voltage in kV,Voltage Phase,Spannung (kV),Winkel (°)", "v_mag kV,v_ang,v_mag kV,v_ang deg"),
    ("Positive Sequence Voltage,Negative Sequence Voltage,Zero Seq Current,V_pos_ang", "v_mag,-,-,v_ang"),
    ("V1 mag,V2 mag,V0 mag,VAB mag", "v_mag,-,-,-"),
    ("U1,U2,U3,I1,I3", "v_mag_a,v_mag_b,v_mag_c,i_mag_a,i_mag_c"),
    ("V1,V2,V3,V4", "1/v_mag,2/v_mag,3/v_mag,4/v_mag"),
    ("vm1,va1,f1,vm2,va2,f2", "1/v_mag,1/v_ang,1/freq,2/v_mag,2/v_ang,2/freq"),
    ("Frequency Bus A,Voltage Bus A,Voltage Bus B,Voltage (Bus 5)", "Bus A/freq,Bus A/v_mag,Bus B/v_mag,Bus 5/v_mag"),
    ("BUS_A_VM,BUS_B_VM,PMU_V_Freq,Volta_V_mag", "BUS_A/v_mag,BUS_B/v_mag,PMU_V/freq,Volta/v_mag"),
    ("v_mag_A,v_mag_B,freq_A,freq_B", "A/v_mag,B/v_mag,A/freq,B/freq"),
    ("A_v_mag,A_freq,B_v_mag,B_freq", "A/v_mag,A/freq,B/v_mag,B/freq"),
    ("L1_v_mag,L1_freq,L2_v_mag,L2_freq", "L1/v_mag,L1/freq,L2/v_mag,L2/freq"),
    ("PMU1Freq,PMU1VoltageMag,pmu2freq", "PMU1/freq,PMU1/v_mag,pmu2/freq"),
    ("Bus 230 kV Voltage,Bus 230 kV Angle", "Bus 230 kV/v_mag,Bus 230 kV/v_ang"),
    ("Süd_freq,PMU_D_freq,DEV1_F,Delta_Freq,Delta_Vmag", "Süd/freq,PMU_D/freq,DEV1/freq,Delta/freq,Delta/v_mag"),
    ("Vrms,Irms,PhaseAngle,Angle", "v_mag V,i_mag,v_ang,i_ang"),
    ("Re(V),Im(V),Re(I),Im(I),Voltage (kV L-L),Voltage [x1000]", "v_real V,v_imag V,i_real,i_imag,v_mag kV,-"),
    ("Voltage Status,Voltage Magnitude,Voltage Frequency", "Voltage/stat,v_mag,freq"),
    ("Vmag,Imag,Iang,L7:IMAG,Imag_b,X Real,X Imag", "v_mag,i_mag,i_ang,L7/i_mag,i_mag_b,-,-"),
    ("Frequency,Angle,Voltage", "freq,v_ang,v_mag"),
    ("Magnitude,Phase Angle,Current,Angle", "v_mag,v_ang,i_mag,i_ang"),
    ("R1-PA1:VH,R1-PM1:V,R1:F", "R1/v_ang,R1/v_mag,R1/freq"),
    ("Frequency Deviation (mHz),Rate of change of frequency,Power Frequency", "freq mHz,rocof,freq"),
    ("Voltage-Sag [-],freq_quality,Voltage THD,Nominal Frequency,Voltage [MW],Power Angle", "-,-,-,-,-,-"),
    ("freq,Temperature,in,is,it,via,up,a,m,P,Q,value", "freq,-,-,-,-,-,-,-,-,-,-,-"),
]


@pytest.mark.parametrize(("headings", "expected"), FAMILIES)
def test_headings_are_read_by_their_words(headings, expected):
    found = [m and f"{m.owner}/{m.channel} {m.unit}".strip("/ ") for m in interpret(headings.split(","))]
    assert ",".join(reading or "-" for reading in found) == expected


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        ("f,v_bus_m,i_one_m", {"file": "f v_bus_m i_one_m"}),
        ("f,v_bus_m,i_one_m,i_two_m", {"file:one": "f v_bus_m i_one_m", "file:two": "f v_bus_m i_two_m"}),
        ("f,East_vm,West_vm", {"East": "f East_vm", "West": "f West_vm"}),
        ("f,East_vm,West_im", {"East": "f East_vm", "West": "f West_im"}),
        ("S:f,S:x:vm,S:y:vm,S2:vm", {"S:x": "S:f S:x:vm", "S:y": "S:f S:y:vm", "S2": "S2:vm"}),
        ("Bus_f,Bus_vm,Bus_2_vm,Breaker_status", {"Bus": "Bus_f Bus_vm", "Bus_2": "Bus_2_vm"}),
        ("East_vm,EAST.f", {"East": "East_vm EAST.f"}),
    ],
)
def test_a_device_shares_its_frequency_and_only_voltage_with_its_terminals(headings, expected):
    headings = headings.split(",")
    pmus = group(dict(enumerate(interpret(headings))), headings, "file")
    assert {name: " ".join(headings[i] for i in sorted(own.values())) for name, own in pmus.items()} == expected
